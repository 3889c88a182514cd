"""The paper, computed afresh: its experiments, the numbers that it quotes, and its figures."""
