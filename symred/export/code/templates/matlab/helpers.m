function values = with_defaults(needed, given)
  persistent known
  if isempty(known), known = defaults(); end
  values = known;
  if nargin > 1 && ~isempty(given)
    for name = fieldnames(given)'
      if ~isfield(values, name{1}), error('There is no parameter %s.', name{1}); end
      values.(name{1}) = given.(name{1});
    end
  end
  for name = needed
    if isempty(values.(name{1})), error('Missing in params: %s.', name{1}); end
  end
end
