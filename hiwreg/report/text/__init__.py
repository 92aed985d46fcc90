"""Tables and notes as text, HTML, LaTeX and CSV."""
