// Each script only asks `twinlet __complete`, so a saved one stays right after an upgrade.

const bash = `# twinlet's completion for bash
_twinlet() {
  local line=\${COMP_LINE:0:COMP_POINT} words answer last prefix=
  # COMP_WORDS is split at "=" and ":" too.
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=("")
  last=\${words[\${#words[@]}-1]}
  [[ $last == -*=* && $COMP_WORDBREAKS != *=* ]] && prefix=\${last%%=*}=
  COMPREPLY=()
  while IFS= read -r answer; do
    case $answer in
      :0) ;;
      :*) compopt +o default 2>/dev/null ;;
      *) COMPREPLY+=("$prefix$answer") ;;
    esac
  done < <(twinlet __complete "\${words[@]:1}" 2>/dev/null)
}
complete -o default -F _twinlet twinlet
`;

const zsh = `#compdef twinlet
_twinlet() {
  local -a answers
  answers=("\${(@f)$(twinlet __complete "\${(@)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  [[ $PREFIX == -*=* ]] && compset -P 1 '*='
  if [[ $answers[-1] == :0 ]]; then _files; else compadd -- "\${(@)answers[1,-2]}"; fi
}
if [[ $funcstack[1] == _twinlet ]]; then _twinlet "$@"; else compdef _twinlet twinlet; fi
`;

const fish = `# twinlet's completion for fish
function __twinlet_complete
  set -l words (commandline -opc)
  set -l last (commandline -ct)
  set -l prefix (string match -r -- '^-[^=]*=' "$last")
  set -e words[1]
  for answer in (twinlet __complete $words "$last" 2>/dev/null)
    switch $answer
      case :0
        for path in (__fish_complete_path (string replace -r -- '^-[^=]*=' '' "$last"))
          printf '%s%s\\n' "$prefix" $path
        end
      case ':*'
      case '*'
        printf '%s%s\\n' "$prefix" $answer
    end
  end
end
complete -c twinlet -f -a '(__twinlet_complete)'
`;

export const scripts = { bash, zsh, fish };
