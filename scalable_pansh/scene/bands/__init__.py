"""Which bands are evaluated, where each image stores them, and their MTF gains."""
