import { useSearchParams } from "wouter";

type Query = Partial<Record<string, string>>;

/** The address's query. An empty value takes its key away, and a change adds nothing to the history. */
export function useQuery(): [Query, (change: Query) => void] {
  const [parameters, setParameters] = useSearchParams();
  const query: Query = Object.fromEntries(parameters);
  const set = (change: Query): void => {
    const given = Object.entries({ ...query, ...change }).filter((entry): entry is [string, string] => !!entry[1]);
    setParameters(given, { replace: true });
  };
  return [query, set];
}
