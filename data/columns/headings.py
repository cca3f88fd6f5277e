"""The usual names of columns."""

import re
from collections.abc import Sequence

# For each role, tiers of names. A higher tier wins, so that `userId` is taken before `user`.
_NAMES = {
    "user": (
        "userid uid customerid custid reviewerid memberid clientid raterid personid profileid "
        "visitorid steamid playerid",
        "user customer reviewer member client rater person viewer username userno usernumber",
        "profile profilename account accountid accountname listener listenerid player playername "
        "customername membername viewerid viewername reviewername useremail",
    ),
    "item": (
        "itemid iid movieid filmid productid bookid animeid jokeid songid trackid gameid showid "
        "businessid recipeid articleid contentid videoid appid",
        "item movie film product book joke song track game isbn asin sku const tconst imdbid",
        "artistid artist artistname items itemids movieids productids trackids",
    ),
    "rating": (
        "yourrating myrating yourscore myscore mystars mygrade ownrating personalrating",
        "rating ratings userrating bookrating movierating itemrating ratingvalue starrating",
        "score stars star overall grade userscore reviewscore reviewoverall starvalue",
        "rate vote value",
    ),
    "count": (
        "count counts plays playcount listens listencount hours hoursplayed playtime "
        "playtimeforever minutes views viewcount clicks clicked click quantity weight "
        "numplays nplays timesplayed scrobbles qty",
    ),
    "type": ("titletype", "type mediatype contenttype itemtype kind"),
    "title": (
        "title movietitle itemtitle filmtitle booktitle producttitle primarytitle "
        "seriestitle titlename",
        "name moviename itemname filmname productname",
    ),
    "original title": ("originaltitle",),
    "year": ("year releaseyear movieyear startyear", "releasedate"),
    "id": ("id",),
    "time": ("timestamp time date datetime daterated",),
}
_ROLES = {
    name: (role, tier)
    for role, tiers in _NAMES.items()
    for tier, names in enumerate(tiers)
    for name in names.split()
}


def plain(heading: str) -> str:
    """`User ID`, `user_id`, `# userId` and `user_id:token` are one name. Brackets hold remarks."""
    return re.sub(r"\(.*|:.*|[\W_]", "", heading.casefold())


def role_of(heading: str) -> str | None:
    return _ROLES.get(plain(heading), (None,))[0]


def is_header(cells: Sequence[str]) -> bool:
    return len({role_of(cell) for cell in cells} - {None}) >= 2


def candidates(header: Sequence[str], role: str) -> list[int]:
    """The columns with the best name for this role."""
    tiers = {at: _ROLES[plain(name)][1] for at, name in enumerate(header) if role_of(name) == role}
    return [at for at, tier in tiers.items() if tier == min(tiers.values())]


def is_her_own(heading: str) -> bool:
    """Whether it says whose rating this is, as `Your Rating` does."""
    return _ROLES.get(plain(heading)) == ("rating", 0)


def is_last_resort(heading: str) -> bool:
    """An artist is the item only where no track is named, and a profile the user likewise."""
    return _ROLES.get(plain(heading)) in (("item", 2), ("user", 2))
