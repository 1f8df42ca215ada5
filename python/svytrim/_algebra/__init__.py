"""Array types and linear algebra that know nothing of surveys."""
