"""How work is run: in workers, in threads, once only, and with its progress shown."""
