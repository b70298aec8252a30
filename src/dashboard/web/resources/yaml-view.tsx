import { useMemo, type ReactNode } from "react";
import { stringify } from "yaml";
import type { KubeObject, Secret } from "../../../kube/types.ts";
import { Notice } from "../ui/notices.tsx";
import { Card } from "../ui/page.tsx";

export default function YamlView({ object, isSecret }: { object: KubeObject; isSecret: boolean }): ReactNode {
  const text = useMemo(() => {
    // Not valid base64, so a copy of this text cannot be applied and empty the Secret.
    const hidden = (): object =>
      Object.fromEntries(Object.keys((object as Secret).data ?? {}).map((key) => [key, "(hidden)"]));
    // Kubernetes reads YAML 1.1, in which more words need quotes.
    return stringify(isSecret ? { ...object, data: hidden() } : object, { version: "1.1", lineWidth: 0 });
  }, [object, isSecret]);
  return (
    <>
      {isSecret && <Notice tone="plain" title="A Secret's values are hidden here. Fields shows each on request." />}
      <Card flush>
        <pre className="object-yaml" role="region" aria-label="YAML" tabIndex={0}>
          {text}
        </pre>
      </Card>
    </>
  );
}
