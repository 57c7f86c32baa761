"""What each rule does. A rule's job is a function here that takes a `Job`."""
