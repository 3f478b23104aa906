set -eo pipefail
tmux=(tmux -S socket -f /dev/null)
"${tmux[@]}" new-session -d 'ssh -t server.example "stty size; read -r line; echo \$line >$THERE/typed"; tmux wait-for -S done'
until "${tmux[@]}" capture-pane -p | grep '24 80'; do sleep 0.05; done
"${tmux[@]}" send-keys hello Enter \; wait-for done
"${tmux[@]}" -S attached new-session 'until [ "$(tmux list-clients)" ]; do sleep 0.05; done; tmux display -p "#{client_width}" >width' >/dev/null
rm socket attached
exit 42
