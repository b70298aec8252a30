import { useEffect, type ReactNode } from "react";
import { useFeed } from "../feeds.ts";
import { Notice } from "../ui/notices.tsx";
import { textAt, type Draft } from "./saving.ts";
import { forProvider } from "./slices.ts";

const kind = "foreignclusters.core.liqo.io";

interface PickerProps {
  readonly slice: Draft;
  readonly onChange: (slice: Draft) => void;
}

export function ProviderPicker(props: PickerProps): ReactNode {
  const { state, items } = useFeed("list", { kind });
  const providers = items.filter(({ cells }) => String(cells.Role).endsWith("Provider"));
  if (state === "loading") return null;
  if (state !== "ready")
    return (
      <Notice tone="warn" title="The providers cannot be listed">
        {state.message}. Choose the provider's namespace below: it starts with <code>liqo-tenant-</code>.
      </Notice>
    );
  if (providers.length === 0)
    return (
      <Notice tone="warn" title="This cluster has no provider yet">
        A slice is a share of a provider. Run <code>twinlet peer</code> first.
      </Notice>
    );
  return (
    <fieldset className="provider-choice">
      <legend className="form-name">Provider</legend>
      <p className="form-help">The slice becomes a node of its name. The namespace and the labels are filled in.</p>
      <div className="row">
        {providers.map(({ name }) => (
          <Provider key={name} {...props} name={name} isOnly={providers.length === 1} />
        ))}
      </div>
    </fieldset>
  );
}

function Provider({ slice, onChange, name, isOnly }: PickerProps & { name: string; isOnly: boolean }): ReactNode {
  const peer: Draft = (useFeed("object", { kind, name }).items[0] ?? {}) as Draft;
  const [id, namespace] = [textAt(peer, "spec", "clusterID"), textAt(peer, "status", "tenantNamespace", "local")];
  const isChosen = !!namespace && textAt(slice, "metadata", "namespace") === namespace;
  const choose = (): void => {
    if (id && namespace) onChange(forProvider(slice, id, namespace));
  };
  useEffect(() => {
    const named = textAt(slice, "spec", "providerClusterID");
    if (isChosen ? named !== id : isOnly && !named) choose();
  });
  return (
    <label className="provider">
      <input type="radio" name="provider" checked={isChosen} disabled={!namespace} onChange={choose} />
      {name}
    </label>
  );
}
