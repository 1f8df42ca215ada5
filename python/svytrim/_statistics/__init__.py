"""What is estimated. A statistic turns weights into estimates and influences."""
