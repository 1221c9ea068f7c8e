"""The API of ../api.ts on Flask's signed cookie, which every response issues anew. It knows nothing of caches."""
import time
from collections import defaultdict

from flask import Flask, flash, g, get_flashed_messages, jsonify, request, session
from werkzeug.serving import make_server

from serve import serve

app = Flask(__name__)
app.config.update(SECRET_KEY="a secret that only these tests ever use", SESSION_REFRESH_EACH_REQUEST=True)

notes, projects, members = defaultdict(list), defaultdict(list), defaultdict(set)


@app.before_request
def identify():
    if "user" not in session:
        return None if request.endpoint == "sign_in" else ({"error": "Sign in."}, 401)
    # The signature's time counts whole seconds, so a fast test would otherwise get the same cookie again.
    session["seen"] = time.time_ns()
    g.user, team = session["user"], session.get("team")
    g.team = team if g.user in members[team] else None
    if request.path.startswith("/api/team/") and not g.team:
        return {"error": "No team."}, 403


@app.get("/api/whoami")
def whoami():
    return {"user": g.user, "team": g.team}


@app.get("/api/boot")
def boot():
    """What a page asks for as it loads. As a lookup it has an effect: it takes the messages."""
    return {**whoami(), "messages": get_flashed_messages()}


@app.get("/api/messages")
def shown_messages():
    return jsonify(get_flashed_messages()), {"Cache-Control": "no-store"}


@app.get("/api/home")
def home():
    return {**whoami(), "notes": len(notes[g.user]), "projects": len(projects[g.team])}


@app.get("/api/notes")
def list_notes():
    return jsonify(notes[g.user][-request.args.get("last", 0, int) :])


@app.post("/api/notes")
def add_note():
    notes[g.user].append(request.json["text"])
    if "flash" in request.json:
        flash(request.json["flash"])
    return jsonify(len(notes[g.user])), 201


@app.get("/api/team/members")
def list_members():
    return jsonify(sorted(members[g.team]))


@app.get("/api/team/projects")
def list_projects():
    return {"team": g.team, "projects": projects[g.team]}


@app.post("/api/team/projects")
def add_project():
    projects[g.team].append(request.json["text"])
    return jsonify(len(projects[g.team])), 201


@app.post("/api/auth/sign-in")
def sign_in():
    session.clear()
    session.permanent = True
    session.update(user=request.json["user"], seen=time.time_ns())
    return {}


@app.post("/api/auth/<action>")
def account(action):
    team = request.json.get("team")
    if action == "sign-out":
        session.clear()
    if action in ("create", "accept"):
        members[team].add(g.user)
    if action in ("switch", "accept"):
        session["team"] = team
    if action == "remove":
        members[team].discard(request.json["user"])
    return {"id": team}


serve(make_server("127.0.0.1", 0, app, threaded=True))
