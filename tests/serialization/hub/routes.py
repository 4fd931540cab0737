"""The Hub's routes for model repositories, over repositories held in memory."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from huggingface_hub import ModelCard

USER, ORGANISATION, TOKEN = "user", "team", "stand-in-token"
API = re.compile(r"/api/models/([^/]+/[^/]+)(?:/(revision|tree|preupload|commit|branch)/([^/]+))?/?")
DOWNLOAD = re.compile(r"/([^/]+/[^/]+)/(resolve)/([^/]+)/(.+)")


@dataclass
class Repo:
    private: bool = False
    refs: dict = field(default_factory=dict)  # branch: commit id
    commits: dict = field(default_factory=dict)  # commit id: {path: bytes}
    messages: list = field(default_factory=list)

    def commit(self, branch, files, message):
        self.messages.append(message)
        self.refs[branch] = _digest(repr(self.messages).encode())
        self.commits[self.refs[branch]] = files
        return self.refs[branch]


class Routes:
    def __init__(self, url):
        self.url, self.repos = url, {}

    def files(self, repo_id, revision="main"):
        repo = self.repos[repo_id]
        return repo.commits[repo.refs.get(revision, revision)]

    def answer(self, method, target, authorization, body):
        """(status, headers, content)"""
        path, is_logged_in = urlsplit(target).path, authorization == f"Bearer {TOKEN}"
        if not is_logged_in and (authorization or method == "POST"):
            return _json({}, 401, {"X-Error-Message": "Invalid credentials in Authorization header"})
        if path == "/api/repos/create":
            return self._create(json.loads(body))
        if path == "/api/validate-yaml":
            ModelCard(json.loads(body)["content"])
            return _json({})
        match = API.fullmatch(path) or DOWNLOAD.fullmatch(path)
        if match is None:
            return _json({}, 404)
        repo_id, action, revision, *filename = (unquote(part or "") for part in match.groups())
        repo = self.repos.get(repo_id)
        if repo is None or (repo.private and not is_logged_in):
            return _json({}, 404 if is_logged_in else 401, {"X-Error-Code": "RepoNotFound"})
        if action == "branch":
            repo.refs.setdefault(revision, repo.refs["main"])
            return _json({})
        commit = repo.refs.get(revision or "main", revision)
        if commit not in repo.commits:
            return _json({}, 404, {"X-Error-Code": "RevisionNotFound"})
        files = repo.commits[commit]
        if action == "commit":
            return self._commit(repo_id, revision, dict(files), body, "create_pr" in target)
        if action == "resolve":
            return _download(files.get(*filename), commit)
        if action == "preupload":
            uploads = json.loads(body)["files"]
            return _json({"files": [upload | {"uploadMode": "regular", "shouldIgnore": False} for upload in uploads]})
        if action == "tree":
            return _json([{"type": "file", "path": p, "size": len(c), "oid": _digest(c)} for p, c in files.items()])
        return _json({"id": repo_id, "sha": commit, "private": repo.private})

    def _create(self, request):
        namespace = request["organization"] or USER
        if namespace not in (USER, ORGANISATION):
            return _json({}, 403)
        repo_id = f"{namespace}/{request['name']}"
        exists = repo_id in self.repos
        if not exists:
            self.repos[repo_id] = Repo(private=request.get("visibility") == "private")
            self.repos[repo_id].commit("main", {".gitattributes": b"\n"}, "initial commit")
        return _json({"url": f"{self.url}/{repo_id}"}, 409 if exists else 200)

    def _commit(self, repo_id, branch, files, body, is_pull_request):
        header, *changes = map(json.loads, body.splitlines())
        for change in changes:
            path = change["value"]["path"]
            if change["key"] == "file":
                files[path] = base64.b64decode(change["value"]["content"])
            elif files.pop(path, None) is None:
                return _json({}, 404, {"X-Error-Code": "EntryNotFound"})
        commit = self.repos[repo_id].commit(
            "refs/pr/1" if is_pull_request else branch, files, header["value"]["summary"]
        )
        page = f"{self.url}/{repo_id}"
        return _json(
            {"commitOid": commit, "commitUrl": f"{page}/commit/{commit}", "pullRequestUrl": f"{page}/discussions/1"}
        )


def _download(content, commit):
    if content is None:
        return _json({}, 404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": commit})
    return 200, {"ETag": f'"{_digest(content)}"', "X-Repo-Commit": commit}, content


def _json(value, status=200, headers=None):
    return status, {"Content-Type": "application/json", **(headers or {})}, json.dumps(value).encode()


def _digest(content):
    return hashlib.sha1(content).hexdigest()
