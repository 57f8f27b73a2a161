title: ''
simulated: true
corner: []
method: linear
draws: 4000
seed: 1
coverage: 0.95
max_steps: 1000
fits:
  g:
    model: constant
    each: n
    data:
      values:
        n:
        - 0
        - 1
        - 2
        - 3
        - 4
        - 5
        - 6
        - 7
        - 8
        - 9
        - 10
        - 11
        - 12
        - 13
        - 14
        - 15
        - 16
        - 17
        - 18
        - 19
        - 20
        - 21
        - 22
        - 23
        - 24
        - 25
        - 26
        - 27
        - 28
        - 29
        reading:
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
    noise:
      sigma: 1
  h:
    model: constant
    each: n
    data:
      values:
        n:
        - 0
        - 1
        - 2
        - 3
        - 4
        - 5
        - 6
        - 7
        - 8
        - 9
        - 10
        - 11
        - 12
        - 13
        - 14
        - 15
        - 16
        - 17
        - 18
        - 19
        - 20
        - 21
        - 22
        - 23
        - 24
        - 25
        - 26
        - 27
        - 28
        - 29
        reading:
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
        - 0
        - 1
        - 2
    noise:
      sigma: 1
    response: reading - m
derived:
  m: mean(g.value)
