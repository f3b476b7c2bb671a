% The input of stage 2. Policy states Q, R and their actions A are numbers.

% The result of stage 1, described in published/formula.lp and expansion.lp.
#defined root/1.  #defined opens/2.  #defined scope/2.   #defined checked/1.
#defined step/4.  #defined tests/4.  #defined poised/3.  #defined eventuality/2.  #defined fulfils/2.

% The policy states, described in the input.lp of the graph calculus.
#defined initial/1.  #defined view/3.   #defined succ/3.
#defined option/2.   #defined given/2.  #defined presumed/2.  #defined deterministic/0.
