"""What a recording's readings say of their own model. A fit and a diagnosis both ask that."""
