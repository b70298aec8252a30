import type { ServicePort, StringMap } from "../kube/types.ts";
import { qualifiedName } from "../mapping/qualified-names.ts";
import { joinHostPort } from "../util/addresses.ts";

/** The variables that a kubelet gives every container for one Service. */
export function serviceVariables(service: string, host: string, ports: readonly ServicePort[] = []): StringMap {
  const [first] = ports;
  if (!first) return {};
  const upper = (name: string): string => name.toUpperCase().replaceAll("-", "_");
  const urlOf = ({ port, protocol = "TCP" }: ServicePort): string =>
    `${protocol.toLowerCase()}://${joinHostPort(host, port)}`;
  const variables = [
    ["SERVICE_HOST", host],
    ["SERVICE_PORT", first.port],
    ...ports.flatMap(({ name, port }) => (name ? [[`SERVICE_PORT_${upper(name)}`, port]] : [])),
    ["PORT", urlOf(first)],
    ...ports.flatMap((each) => {
      const { port, protocol = "TCP" } = each;
      const link = `PORT_${port}_${protocol}`;
      return [
        [link, urlOf(each)],
        [`${link}_PROTO`, protocol.toLowerCase()],
        [`${link}_ADDR`, host],
        [`${link}_PORT`, port],
      ];
    }),
  ];
  return Object.fromEntries(variables.map(([name, value]) => [`${upper(service)}_${name}`, `${value}`]));
}

/** The ConfigMap in a shared twin namespace that holds the variables for one consumer namespace's Services. */
export function serviceVariablesName(namespace: string | undefined): string {
  return qualifiedName({ namespace, name: "services" }, "variables");
}
