import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { yaml } from "@codemirror/lang-yaml";
import { syntaxHighlighting } from "@codemirror/language";
import { lintGutter, setDiagnostics } from "@codemirror/lint";
import { EditorState, type Extension } from "@codemirror/state";
import { EditorView, keymap, lineNumbers, placeholder } from "@codemirror/view";
import { classHighlighter } from "@lezer/highlight";
import { useEffect, useImperativeHandle, useRef, type ReactNode, type Ref } from "react";

export interface Remark {
  readonly line: number | undefined;
  readonly severity: "error" | "warning" | "info";
  readonly message: string;
}

export interface EditorHandle {
  showLine(line: number): void;
}

interface Props {
  readonly label: string;
  readonly text: string;
  /** Without it, the text cannot be changed. */
  readonly onChange?: (text: string) => void;
  readonly hint?: string;
  readonly remarks?: readonly Remark[];
  /** The place in the text to scroll to at first. */
  readonly startAt?: number | undefined;
  readonly ref?: Ref<EditorHandle>;
}

const LOOK = EditorView.theme({
  "&": { height: "100%", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "1.55" },
  ".cm-content": { caretColor: "var(--text)", padding: "8px 0" },
  ".cm-gutters": { background: "var(--sunken)", color: "var(--muted)", border: "none" },
  ".cm-tooltip": { background: "var(--surface)", border: "1px solid var(--strong)", maxWidth: "60ch" },
  ".cm-placeholder, .tok-comment, .tok-meta": { color: "var(--muted)" },
  ".tok-propertyName": { color: "var(--accent)" },
  ".tok-string": { color: "var(--good)" },
  // The library's own marks are images in data: URLs, which the policy forbids.
  ".cm-lintRange": {
    backgroundImage: "none",
    textDecoration: "underline wavy var(--tone)",
    textUnderlineOffset: "3px",
  },
  ".cm-lint-marker": { content: "normal", background: "var(--tone)", scale: "0.75" },
  ".cm-lintRange-error, .cm-lint-marker-error": { "--tone": "var(--bad)" },
  ".cm-lintRange-warning, .cm-lint-marker-warning": { "--tone": "var(--warn)" },
  ".cm-lintRange-info, .cm-lint-marker-info": { "--tone": "var(--accent)" },
  ".cm-lint-marker-warning": { clipPath: "polygon(50% 0, 100% 100%, 0 100%)" },
  ".cm-lint-marker-info": { borderRadius: "50%" },
});

/** YAML of any length. Tab leaves it, as it leaves any field. */
export function YamlEditor({ label, text, onChange, hint = "", remarks, startAt = 0, ref }: Props): ReactNode {
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const extensions = useRef<Extension>([]);
  const listener = useRef(onChange);
  useEffect(() => void (listener.current = onChange));

  useEffect(() => {
    const element = host.current as HTMLDivElement;
    // In a shadow root the editor adopts its styles. Elsewhere it would write a <style>, which the policy forbids.
    const root = element.shadowRoot ?? element.attachShadow({ mode: "open" });
    const editing = [
      history(),
      EditorView.lineWrapping,
      lintGutter(),
      placeholder(hint),
      EditorView.updateListener.of(
        ({ docChanged, state }) => void (docChanged && listener.current?.(state.doc.toString())),
      ),
      // Left to type over a selection itself, Chromium writes inline styles, which the policy forbids too.
      EditorView.domEventHandlers({
        beforeinput({ inputType, data }, target) {
          if (inputType !== "insertText" || data === null || target.state.selection.main.empty) return false;
          target.dispatch(target.state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
          return true;
        },
      }),
    ];
    extensions.current = [
      lineNumbers(),
      yaml(),
      syntaxHighlighting(classHighlighter),
      keymap.of([...defaultKeymap, ...historyKeymap]),
      EditorView.contentAttributes.of({ "aria-label": label, tabindex: "0" }),
      LOOK,
      listener.current ? editing : EditorState.readOnly.of(true),
    ];
    const created = new EditorView({ root, parent: root, extensions: extensions.current });
    view.current = created;
    return () => created.destroy();
  }, [label, hint]);

  useEffect(() => {
    const doc = view.current?.state.doc;
    if (!doc || doc.toString() === text) return;
    // Only what the user has typed can be undone: a text from elsewhere begins a new history.
    if (listener.current) view.current?.setState(EditorState.create({ doc: text, extensions: extensions.current }));
    else view.current?.dispatch({ changes: { from: 0, to: doc.length, insert: text } });
  }, [text, label, hint]);

  // Only once: a later version of the text must not move what the user is reading.
  const firstPlace = useRef(startAt);
  useEffect(() => {
    if (firstPlace.current > 0)
      view.current?.dispatch({ effects: EditorView.scrollIntoView(firstPlace.current, { y: "start" }) });
  }, [label]);

  useEffect(() => {
    const state = view.current?.state;
    if (!state || !remarks) return;
    const diagnostics = remarks.map(({ line = 1, severity, message }) => {
      const { from, to, text } = state.doc.line(Math.min(line, state.doc.lines));
      return { from: from + Math.max(0, text.search(/\S/)), to, severity, message };
    });
    view.current?.dispatch(setDiagnostics(state, diagnostics));
  }, [remarks]);

  useImperativeHandle(ref, () => ({
    showLine(line) {
      const doc = view.current?.state.doc;
      if (!doc) return;
      view.current?.dispatch({ selection: { anchor: doc.line(Math.min(line, doc.lines)).to }, scrollIntoView: true });
      view.current?.focus();
    },
  }));
  return <div ref={host} className="editor" />;
}
