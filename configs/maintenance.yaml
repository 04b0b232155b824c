# Machines that wear out, and one crew whose repairs take a fixed time: general delays.
parameters: {n: 6}
define: {broken: sum(down)}
model:
  kind: gsmp
  state:
    down: {size: n, value: 0}
  transitions:
    - name: wears_out
      for: i in range(n)
      when: down[i] == 0
      delay: weibull(shape=1.5, scale=100)
      set: {"down[i]": 1}
    # The crew takes the machine with the lowest number, and drops any other for it.
    - name: mended
      for: i in range(n)
      when: down[i] == 1 and not any(down[j] for j in range(i))
      delay: deterministic(value=1)
      set: {"down[i]": 0}
event: {target: broken >= 5, horizon: 100}
