"""What makes the core fast, and safe from rounding. A reader of the paper may skip all of it."""
