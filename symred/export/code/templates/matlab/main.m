  if nargout == 0
    [times, path] = simulate(m.horizon, m.start);
    fprintf('t%s\n', sprintf(' %s', m.variables{:}));
    fprintf(['%.10g', repmat(' %.10g', 1, numel(m.start)), '\n'], [times, path]');
    clear m
  end
end
