#!/usr/bin/env bash
# Installs or upgrades tagwatch as a systemd service. Configs and state are never touched.
set -euo pipefail
umask 022

usage() {
  cat <<'END'
usage: sudo systemd/install.sh [--name NAME] [--wheels FOLDER] [--root FOLDER]

  --name NAME      also set up a monitor of this name (default: the host's name, if there is none)
  --wheels FOLDER  install offline, from a folder made with `pip wheel . -w FOLDER`
  --root FOLDER    put the files under FOLDER, and leave this system's users and services alone

PYTHON names the interpreter (default: python3).
END
}

refuse() {
  echo "install.sh: $*" >&2
  exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
name='' wheels='' root=''
while (($#)); do
  case $1 in
    -h | --help) usage && exit ;;
    --name | --wheels | --root) [[ -n ${2:-} ]] || refuse "$1 needs a value" ;;
    *) refuse "unknown option $1; see --help" ;;
  esac
  printf -v "${1#--}" %s "$2"
  shift 2
done

[[ -z $root ]] || root=$(realpath -m -- "$root")
programs=$root/opt/tagwatch
configs=$root/etc/tagwatch
compgen -G "$configs/*.toml" >/dev/null || name=${name:-${HOSTNAME%%.*}}

[[ $name =~ ^([A-Za-z0-9][A-Za-z0-9_.-]*)?$ ]] ||
  refuse "'$name' cannot name a service; give --name letters, digits, '.', '_' and '-'"
[[ -n $root || $EUID == 0 ]] || refuse "run this with sudo"
[[ -z $wheels ]] || compgen -G "$wheels/tagwatch-*.whl" >/dev/null ||
  refuse "$wheels holds no tagwatch wheel; fill it with: pip wheel . -w $wheels"
"$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
  refuse "needs Python 3.11 or later with venv; run: apt install python3-venv"

# There are two slots. The one in use is left alone until the other is known to work.
install_program() {
  local slot=a
  [[ $(readlink "$programs/current") != a ]] || slot=b
  "$python" -m venv --clear "$programs/$slot"
  local source=("$here/..")
  [[ -z $wheels ]] || source=(--no-index --find-links "$wheels" tagwatch)
  "$programs/$slot/bin/python" -m pip install --quiet --disable-pip-version-check "${source[@]}"
  version=$("$programs/$slot/bin/python" -m tagwatch --version)
  ln -sfn "$slot" "$programs/next"
  mv -T "$programs/next" "$programs/current"
  mkdir -p "$root/usr/local/bin"
  ln -sfn ../../../opt/tagwatch/current/bin/tagwatch "$root/usr/local/bin/tagwatch"
}

install_files() {
  install -D -m 644 -t "$root/etc/systemd/system" "$here"/*.service
  [[ -d $configs ]] || install -d -m 2750 ${group:+-g "$group"} "$configs"
  if [[ -n $name && ! -e $configs/$name.toml ]]; then
    sed "s/@NAME@/$name/g" "$here/monitor.toml" >"$configs/$name.toml"
    added=$name
  fi
}

added='' group=''
install_program
if [[ -z $root ]]; then
  group=tagwatch
  getent group dialout >/dev/null || groupadd --system dialout
  id tagwatch >/dev/null 2>&1 ||
    useradd --system --user-group --home-dir /var/lib/tagwatch --shell /usr/sbin/nologin tagwatch
fi
install_files
if [[ -z $root && -d /run/systemd/system ]]; then
  systemctl daemon-reload
  systemctl try-restart 'tagwatch@*.service' tagwatch-sim.service
  [[ -z $added ]] || systemctl enable --quiet "tagwatch@$added"
fi

echo "Installed $version in $programs."
[[ -z $added ]] || cat <<END
Next:
  sudo nano $configs/$added.toml
  sudo tagwatch check $configs/$added.toml
  sudo systemctl start tagwatch@$added
END
