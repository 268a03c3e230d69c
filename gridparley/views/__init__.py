"""What people look at: pictures, pages, the inspector and the terminal."""
