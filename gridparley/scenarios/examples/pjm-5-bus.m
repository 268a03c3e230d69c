function mpc = pjm_5_bus
% The PJM 5-bus network, with the figures of Li and Bo, "Small test systems for power system
% economic studies", IEEE PES General Meeting, 2010. Only lines 1-2 and 4-5 have a limit.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 2   0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1 300 0 0 0 1 1 0 230 1 1.1 0.9;
  3 2 300 0 0 0 1 1 0 230 1 1.1 0.9;
  4 3 400 0 0 0 1 1 0 230 1 1.1 0.9;
  5 2   0 0 0 0 1 1 0 230 1 1.1 0.9;
];

% from to r x b rateA rateB rateC ratio angle status
mpc.branch = [
  1 2 0 0.0281 0 400 0 0 0 0 1;
  1 4 0 0.0304 0   0 0 0 0 0 1;
  1 5 0 0.0064 0   0 0 0 0 0 1;
  2 3 0 0.0108 0   0 0 0 0 0 1;
  3 4 0 0.0297 0   0 0 0 0 0 1;
  4 5 0 0.0297 0 240 0 0 0 0 1;
];
