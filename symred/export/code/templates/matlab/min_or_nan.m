function out = min_or_nan(a, b)
  if isnan(a) || isnan(b), out = NaN; else, out = min(a, b); end
end
