% A cooling unit that chilling may break. It goes with the paper's temperature formula:
%   P>=0.6 [ G ("above30" => P>=0.5 [ F G "below24" ]) ]
init(hot).
trans(hot,wait,hot,1).
trans(hot,chill,cool,"0.6").
trans(hot,chill,broken,"0.4").
trans(cool,hold,cool,1).
trans(cool,off,hot,1).
trans(broken,wait,broken,1).
label((hot;broken),above30).
label(cool,below24).
