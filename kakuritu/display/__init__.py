"""What users see. It takes plain rows and bars, and knows nothing of tables or runs.

text       values as short, safe text
sheet      rows, as text and as HTML
plot       bars, as a figure
tree       what `show_tree` returns
progress   the progress bar
"""
