"""What each rule does, a module a stage. Each job is declared once, as a class."""
