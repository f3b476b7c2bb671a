% One bit for patrol.lp: which room was visited last.
mode(after_r;after_l).
start(hall,after_r).
delta(after_r,l,after_l).
delta(after_l,r,after_r).
