import { deepEquals } from "@rjsf/utils";
import { useEffect, useMemo, useRef, useState, type ReactNode } from "react";
import { useLocation } from "wouter";
import type { KindInfo, Problem } from "../../protocol.ts";
import { problemOf } from "../api.ts";
import { paths } from "../paths.ts";
import { Button, LinkButton } from "../ui/controls.tsx";
import { Notice } from "../ui/notices.tsx";
import { FormContext } from "./control.ts";
import { faultsIn, faultsOf, missing, type Fault } from "./faults.ts";
import type { FormSchema } from "./form-schema.ts";
import { YamlArea } from "./inputs.tsx";
import { ProviderPicker } from "./provider-picker.tsx";
import { Refusal } from "./refusal.tsx";
import { Conflict, Review } from "./review.tsx";
import { editable, save, textAt, type Draft, type Stored } from "./saving.ts";
import { SchemaForm } from "./schema-form.tsx";
import { sliceKind } from "./slices.ts";
import { isFields, valueAt } from "./values.ts";
import { fromYaml, toYaml } from "./yaml-text.ts";

type Step = "Basics" | "Fields" | "YAML" | "Review";

export interface WizardProps {
  readonly kind: KindInfo;
  /** The first two steps' fields. Without them there is only YAML. */
  readonly schemas: Readonly<Record<"Basics" | "Fields", FormSchema>> | undefined;
  /** The object to edit. */
  readonly stored?: Stored | undefined;
  readonly namespace?: string | undefined;
  readonly cancelTo: string;
}

type Verdict =
  | { readonly is: "open" | "awaited" | "accepted" }
  | { readonly is: "conflict"; readonly latest: Stored }
  | { readonly is: "refused"; readonly problem: Problem; readonly faults: Fault[]; readonly draft: Draft };

const stepOf = ({ path }: Fault): Step => (path[0] === "metadata" ? "Basics" : "Fields");

export function Wizard({ kind, schemas, stored, namespace, cancelTo }: WizardProps): ReactNode {
  const [, navigate] = useLocation();
  const [first] = useState<Draft>(() =>
    stored
      ? editable(stored)
      : { apiVersion: kind.apiVersion, kind: kind.kind, metadata: { ...(namespace && { namespace }) } },
  );
  const [base, setBase] = useState(stored);
  const [draft, setDraft] = useState(first);
  /** The YAML as it was typed, comments and all, until the form changes the draft. */
  const [typed, setTyped] = useState<{ text: string; error?: string | undefined }>();
  const [usesYaml, setUsesYaml] = useState(!schemas);
  const [step, setStep] = useState<Step>(!schemas ? "YAML" : stored ? "Fields" : "Basics");
  const [verdict, setVerdict] = useState<Verdict>({ is: "open" });
  const [providerChoices, setProviderChoices] = useState(0);
  const form = useRef<HTMLFormElement>(null);
  const whole = useMemo(() => joined(schemas), [schemas]);
  useLeaveWarning(draft !== first);

  const steps: Step[] = usesYaml ? ["YAML", "Review"] : ["Basics", "Fields", "Review"];
  const [previous, next] = [steps[steps.indexOf(step) - 1], steps[steps.indexOf(step) + 1]];
  const isBusy = verdict.is === "awaited";
  const faults = currentFaults(whole, draft, verdict);
  const find = (selector: string): HTMLElement | null | undefined => form.current?.querySelector(selector);

  useEffect(() => {
    const fault = verdict.is === "refused" ? find(".form-fault")?.closest<HTMLElement>(".form-field") : undefined;
    if (fault) (fault.querySelector<HTMLElement>("[aria-invalid=true]") ?? fault).focus();
    else if (verdict.is !== "open") find(".wizard-body")?.focus();
  }, [verdict]);

  async function submit(from: Stored | undefined, object: Draft, dryRun: boolean): Promise<void> {
    setVerdict({ is: "awaited" });
    try {
      const outcome = await save(kind, from, object, dryRun);
      if ("conflict" in outcome) setVerdict({ is: "conflict", latest: outcome.conflict });
      else if (dryRun) setVerdict({ is: "accepted" });
      else if (form.current) navigate(paths.object({ ...outcome.saved.metadata, kind: kind.id }));
    } catch (error) {
      const problem = problemOf(error);
      const found = faultsOf(problem, whole, object);
      setVerdict({ is: "refused", problem, faults: found, draft: object });
      const placed = [...found, ...faultsIn(whole, object)].find(({ path }) => path.length > 0);
      if (found.length > 0 || problem.code === 400) setStep(usesYaml ? "YAML" : placed ? stepOf(placed) : "Fields");
    }
  }

  function go(to: Step): void {
    const unreadable = find("[data-unreadable]");
    if (unreadable) return unreadable.focus();
    setStep(to);
    if (to === "Review") return void submit(base, draft, true);
    setUsesYaml(to === "YAML");
    if (verdict.is !== "refused") setVerdict({ is: "open" });
    find(".wizard-body")?.focus();
  }

  function change(changed: Draft): void {
    setDraft(changed);
    setTyped(undefined);
  }

  function type(text: string): void {
    const { value, error } = fromYaml(text);
    const isObject = isFields(value) && isFields(value.metadata);
    setTyped({ text, error: error ?? (isObject ? undefined : "This must be an object with metadata.") });
    if (isObject) setDraft(value);
  }

  const isRetry = step === "Review" && verdict.is === "refused";
  return (
    <form
      ref={form}
      className="card wizard"
      autoComplete="off"
      onSubmit={(event) => {
        event.preventDefault();
        if (next) go(next);
        else void submit(base, draft, isRetry);
      }}
    >
      <header className="card-head">
        <ol className="steps" aria-label="Steps">
          {steps.map((each) => (
            <li key={each}>
              <button type="button" aria-current={each === step && "step"} disabled={isBusy} onClick={() => go(each)}>
                {each}
              </button>
            </li>
          ))}
        </ol>
        {schemas && (
          <Button
            label={usesYaml ? "Edit as form" : "Edit as YAML"}
            variant="small"
            disabled={isBusy}
            onClick={() => go(usesYaml ? "Fields" : "YAML")}
          />
        )}
      </header>
      <div className="card-body stack wizard-body" role="group" aria-label={`Step: ${step}`} tabIndex={-1}>
        {verdict.is === "refused" && (verdict.faults.length === 0 || faults.refused.length > 0) && (
          <Refusal
            problem={verdict.problem}
            faults={faults.refused}
            isBeside={(fault) => fault.path.length > 0 && stepOf(fault) === step}
          />
        )}
        {step === "Basics" && kind.id === sliceKind && !base && (
          <ProviderPicker
            slice={draft}
            onChange={(slice) => {
              change(slice);
              setProviderChoices(providerChoices + 1);
            }}
          />
        )}
        {(step === "Basics" || step === "Fields") && schemas && (
          <FormContext value={{ faults: faults.all, namespace: textAt(draft, "metadata", "namespace") }}>
            {/* A map reads its rows once, so it is drawn anew when the picker has set labels. */}
            <SchemaForm key={`${step} ${providerChoices}`} schema={schemas[step]} draft={draft} onChange={change} />
          </FormContext>
        )}
        {step === "YAML" && (
          <div>
            <label className="unseen" htmlFor="yaml">
              The object as YAML
            </label>
            <YamlArea id="yaml" text={typed?.text ?? toYaml(draft)} error={typed?.error} leastRows={14} onType={type} />
          </div>
        )}
        {isBusy && <Notice tone="plain" title="Asking the API server…" />}
        {verdict.is === "accepted" && (
          <Notice tone="good" title="The API server accepts this">
            That was a dry run. Nothing is saved yet.
          </Notice>
        )}
        {verdict.is === "conflict" && base ? (
          <Conflict
            {...{ base, draft }}
            latest={verdict.latest}
            onMerge={(merged) => {
              setBase(verdict.latest);
              change(merged);
              void submit(verdict.latest, merged, true);
            }}
          />
        ) : (
          step === "Review" && <Review base={base} draft={draft} />
        )}
      </div>
      <footer className="card-foot">
        <LinkButton label="Cancel" variant="quiet" href={cancelTo} />
        {previous && <Button label="Back" disabled={isBusy} onClick={() => go(previous)} />}
        <button
          type="submit"
          className="button primary"
          disabled={isBusy || verdict.is === "conflict"}
          // A double click on Next must not save.
          onClick={(event) => event.detail > 1 && event.preventDefault()}
        >
          {next ? "Next" : isRetry ? "Check again" : base ? "Save" : "Create"}
        </button>
      </footer>
    </form>
  );
}

function joined(schemas: WizardProps["schemas"]): FormSchema {
  const { Basics: basics, Fields: fields } = schemas ?? {};
  const required = [...(basics?.required ?? []), ...(fields?.required ?? [])];
  return { $id: "group", properties: { ...basics?.properties, ...fields?.properties }, required };
}

/** The API server's faults last until their field changes. Missing fields are shown only after it has refused. */
function currentFaults(schema: FormSchema, draft: Draft, verdict: Verdict): Record<"refused" | "all", Fault[]> {
  const own = faultsIn(schema, draft);
  if (verdict.is !== "refused") return { refused: [], all: own.filter(({ message }) => message !== missing) };
  const refused = verdict.faults.filter(
    ({ path }) => path.length === 0 || deepEquals(valueAt(draft, path), valueAt(verdict.draft, path)),
  );
  return {
    refused,
    all: [...refused, ...own.filter(({ path }) => !refused.some((each) => deepEquals(each.path, path)))],
  };
}

function useLeaveWarning(isChanged: boolean): void {
  useEffect(() => {
    const warn = (event: Event): void => (isChanged ? event.preventDefault() : undefined);
    addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [isChanged]);
}
