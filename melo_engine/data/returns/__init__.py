"""What portfolios need of a table: feeds, calendars and checks on prices."""
