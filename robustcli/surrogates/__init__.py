"""An output over decisions and environment: Approach 1, Approach 2 and the response surface."""
