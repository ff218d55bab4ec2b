"""What only DEMs allow: matching and correcting the heights themselves."""
