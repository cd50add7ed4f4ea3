"""What readings and estimates must satisfy. Studies and live nodes share these checks."""
