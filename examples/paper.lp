% The running example of the paper. Only beta can reach a, and does so half of the time.
init(s1).
trans(s1,alpha1,s1,1).
trans(s1,beta,(s2;s3),"1/2").
trans(s2,alpha2,s2,1).
trans(s3,alpha3,s3,1).
label(s2,a).
