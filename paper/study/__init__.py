"""The study of the paper's claims: its runs, and the verdicts that follow from them."""
