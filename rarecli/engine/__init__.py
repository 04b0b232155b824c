"""Run compiled code on populations of paths: the lanes, their driver and the Simulator."""
