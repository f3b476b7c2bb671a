% A courier at home has to visit the shop, and then the office, from which there is no way back:
%   P>=0.9 [ (F "shop") & (F "office") ]
init(home).
trans(home,left,shop,1).
trans(shop,back,home,1).
trans(home,right,office,1).
trans(office,stay,office,1).
label(shop,shop).
label(office,office).
