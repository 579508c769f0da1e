"""A real nginx before the page, with the lines that the docs give."""

import os
import re
import shutil
from pathlib import Path

from tests.rig.waiting import is_listening, until


def start_nginx(rig, port, page_port):
    documented = re.search(r"```nginx\n(.*?)```", Path("docs/page.md").read_text(), re.DOTALL)[1]
    folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (config := rig.folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log off; {folders}
            server {{
                listen 127.0.0.1:{port};
                location / {{ return 404; }}
                {documented.replace("8080", str(page_port))}
            }}
        }}
    """)
    nginx = shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin")
    rig.start(nginx, "-p", rig.folder, "-e", "stderr", "-c", config)
    until(lambda: is_listening(port))
