"""A formula becomes a design: its terms, their coding, and their columns on any frame."""
