import { useLocation, useSearch } from "wouter";

/** The page's query, and a way to set one parameter without adding to the history. An empty value removes it. */
export function useQuery(): [URLSearchParams, (name: string, value: string) => void] {
  const [, navigate] = useLocation();
  // Only for its updates: the text that it returns is already decoded once.
  useSearch();
  const set = (name: string, value: string): void => {
    const url = new URL(location.href);
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
    navigate(url.pathname + url.search, { replace: true });
  };
  return [new URLSearchParams(location.search), set];
}

/** The router leaves reserved characters escaped, such as the colon in `system:node`. */
export function unescaped(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
