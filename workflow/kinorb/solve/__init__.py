"""Point positions, the arc solution and the antenna map."""
