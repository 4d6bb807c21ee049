# The paper's example: a new trial like Drink Less, comparing its two kinds of message.
decision_points: 30
randomization: [0.4, 0.3, 0.3]
ate: [3.27, 3.62]
aspn: 0.036
aa: 1.0
