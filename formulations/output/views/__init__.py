"""What each kind of answer looks like, as a document."""
