function out = environment(chain, t)
  % The state, from 0, of a Markov chain in generation t, as symred draws it. Past the table it is -1.
  paths = [@@paths];
  if t < size(paths, 2), out = paths(chain, floor(max(t, 0)) + 1); else, out = -1; end
end
