function out = max_or_nan(a, b)
  if isnan(a) || isnan(b), out = NaN; else, out = max(a, b); end
end
