#!/bin/bash
# Slips on the command line do no harm and get an answer.
# shellcheck source=../lib.sh
source "$(dirname "$0")/../lib.sh"

needs_root=false

story_compile_does_not_overwrite_its_rules() {
	policy ssh.nft 'tcp dport 22 drop'
	exits 2 xdpcls compile ssh.nft -o ./ssh.nft
	same "$(<ssh.nft)" 'tcp dport 22 drop' "the rules"
}

story_a_file_without_packets_gets_a_warning() {
	policy ssh.nft 'tcp dport 22 drop'
	touch trace
	exits 0 xdpcls test ssh.nft trace --userspace
	mentions "$said" 'trace holds no packets'
}

story_help_takes_a_command() {
	same "$(xdpcls help load)" "$(xdpcls load --help)" "the help"
}

tell_stories "$@"
