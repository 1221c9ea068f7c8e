"""The API of ../api.ts on Django's own users, sessions, CSRF check and messages. It knows nothing of caches."""
import json
import os

import django
from django.conf import settings

settings.configure(
    SECRET_KEY="a secret that only these tests ever use",
    ALLOWED_HOSTS=["127.0.0.1"],
    CSRF_TRUSTED_ORIGINS=[os.environ["PAGE"]],
    ROOT_URLCONF=__name__,
    LOGIN_URL="/login",
    USE_TZ=True,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "db.sqlite3"}},
    INSTALLED_APPS=[f"django.contrib.{name}" for name in ("auth", "contenttypes", "sessions", "messages")],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    MESSAGE_STORAGE=f"django.contrib.messages.storage.{os.environ['MESSAGE_STORAGE']}",
)
django.setup()

# These need the settings.
from django.contrib import auth, messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import Group, User
from django.contrib.sessions.models import Session
from django.core.management import call_command
from django.core.servers.basehttp import ThreadedWSGIServer, WSGIRequestHandler
from django.core.wsgi import get_wsgi_application
from django.db import connection, models
from django.http import JsonResponse
from django.middleware.csrf import get_token
from django.urls import path
from django.utils import timezone
from django.views.decorators.cache import never_cache

from serve import serve


class Text(models.Model):
    """A user's note, or a team's project."""

    id = models.AutoField(primary_key=True)
    user = models.ForeignKey(User, models.CASCADE, null=True)
    team = models.CharField(max_length=150, default="")
    text = models.TextField()

    class Meta:
        app_label = "notes"


urlpatterns = []


def route(pattern):
    def add(view):
        urlpatterns.append(path(pattern, view))
        return view

    return add


def answer(value, status=200):
    return JsonResponse(value, status=status, safe=False)


def body_of(request):
    return json.loads(request.body)


def team_of(request):
    """A team is a Group. The session names one, and keeps that name after its user is removed."""
    team = request.session.get("team")
    return team if request.user.groups.filter(name=team).exists() else None


def who_is(request):
    return {"user": request.user.pk, "team": team_of(request)}


def notes_of(request):
    return [one.text for one in Text.objects.filter(user=request.user).order_by("id")]


def projects_of(team):
    return [one.text for one in Text.objects.filter(team=team).order_by("id")]


def take_messages(request):
    return [str(one) for one in messages.get_messages(request)]


@route("api/whoami")
@login_required
def whoami(request):
    return answer(who_is(request))


@route("api/boot")
@login_required
def boot(request):
    """What a page asks for as it loads. As a lookup it has effects: it takes the messages, and sets the CSRF cookie."""
    return answer({**who_is(request), "messages": take_messages(request), "csrfToken": get_token(request)})


@route("api/messages")
@never_cache
def shown_messages(request):
    return answer(take_messages(request))


@route("api/contact")
def contact(request):
    """A form that visitors may send."""
    return answer({"signedIn": request.user.is_authenticated}, 201)


@route("api/home")
@login_required
def home(request):
    who = who_is(request)
    return answer({**who, "notes": len(notes_of(request)), "projects": len(projects_of(who["team"]))})


@route("api/notes")
@login_required
def notes(request):
    if request.method == "GET":
        return answer(notes_of(request)[-int(request.GET.get("last", 0)) :])
    body = body_of(request)
    if "flash" in body:
        messages.success(request, body["flash"])
    return answer(Text.objects.create(user=request.user, text=body["text"]).pk, 201)


@route("api/team/<part>")
@login_required
def team_part(request, part):
    team = team_of(request)
    if not team:
        return answer({"error": "No team."}, 403)
    if part == "members":
        return answer(sorted(one.username for one in User.objects.filter(groups__name=team)))
    if request.method == "GET":
        return answer({"team": team, "projects": projects_of(team)})
    return answer(Text.objects.create(team=team, text=body_of(request)["text"]).pk, 201)


@route("api/auth/csrf")
def csrf(request):
    return answer({"csrfToken": get_token(request)})


@route("api/auth/sign-in")
def sign_in(request):
    auth.login(request, User.objects.get_or_create(username=body_of(request)["user"])[0])
    # A login changes the token.
    return csrf(request)


@route("api/auth/<action>")
@login_required
def account(request, action):
    body = body_of(request)
    team = body.get("team")
    if action == "sign-out":
        auth.logout(request)
    if action == "expire":
        Session.objects.filter(pk=request.session.session_key).update(expire_date=timezone.now())
    if action in ("create", "accept"):
        request.user.groups.add(Group.objects.get_or_create(name=team)[0])
    if action in ("switch", "accept"):
        request.session["team"] = team
    if action == "remove":
        User.objects.get(username=body["user"]).groups.remove(Group.objects.get(name=team))
    return answer({"id": team})


call_command("migrate", verbosity=0)
with connection.schema_editor() as editor:
    editor.create_model(Text)


class Handler(WSGIRequestHandler):
    # Otherwise a response's body waits 40 ms for its headers to be acknowledged.
    disable_nagle_algorithm = True


server = ThreadedWSGIServer(("127.0.0.1", 0), Handler)
server.set_app(get_wsgi_application())
serve(server)
