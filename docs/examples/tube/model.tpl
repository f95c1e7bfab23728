LENGTH   2000
LOAD     1500
DIAMETER {diameter:10.4f}
WALL     {wall:10.4f}
