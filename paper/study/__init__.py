"""The study of the paper's claims: its runs, and the verdicts that docs/paper.md draws from them."""
