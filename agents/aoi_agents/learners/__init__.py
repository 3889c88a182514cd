"""The built-in agents. Each file has one function, `learn(task)`."""
