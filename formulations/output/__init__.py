"""Answers for people and for programs. A view makes a document, and a renderer writes it in one format."""
