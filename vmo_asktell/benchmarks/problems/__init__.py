"""What is solved: functions, their boxes, and the wrapper that counts evaluations."""
