Minimize
 cost: 2.5 u + 4 v + [ 2 x^2 + 2 y^2 ] / 2
Subject To
 demand: x + y = 2
 x - 2 u <= 0
 y - 2 v <= 0
Binaries
 u v
End
