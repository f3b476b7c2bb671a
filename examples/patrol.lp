% A guard has to visit two rooms again and again. Without a coin that takes memory (patrol-memory.lp):
%   P>=1 [ (G F "a") & (G F "b") ]
init(hall).
trans(hall,left,l,1).
trans(hall,right,r,1).
trans((l;r),back,hall,1).
label(l,a).
label(r,b).
