"""All that a PostgreSQL view has besides its SELECT, read so that it can be given back."""

from typing import NamedTuple

from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer

_GRANTEE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END"


class Detail(NamedTuple):
    """Something that goes when the view is dropped."""

    kind: str  # in the plural, for a message
    column: str | None  # None if it is about the whole view
    # The statement that gives it back has the column's name between these.
    before: str
    after: str


class ViewDetails:
    def __init__(self, writer: Writer, view: RelationName) -> None:
        self.writer = writer
        self.name = writer.sql(view)
        self.oid = f"{writer.dialect.literal(self.name)}::regclass"
        self._columns = f"pg_attribute WHERE attrelid = {self.oid} AND attnum > 0"
        ((self.owner, options, self.schema_oid),) = writer.ask(
            "SELECT relowner::regrole::text, reloptions, relnamespace "
            f"FROM pg_class WHERE oid = {self.oid}"
        )
        self.options: dict[str, str] = dict(each.split("=", 1) for each in options or [])

    def columns(self) -> list[str]:
        rows = self.writer.ask(f"SELECT attname FROM {self._columns} ORDER BY attnum")
        return [name for (name,) in rows]

    def needing(self, column: str | None = None) -> list[str]:
        """The views, triggers, rules and so on that depend on the view, or on one column."""
        is_its_type = (
            "refclassid = 'pg_type'::regclass AND refobjid IN "
            "(SELECT unnest(ARRAY[oid, typarray]) FROM pg_type WHERE typrelid = "
            f"{self.oid})"
        )
        is_needed = f"refclassid = 'pg_class'::regclass AND refobjid = {self.oid} OR {is_its_type}"
        if column:
            name = self.writer.dialect.literal(column)
            is_needed = (
                f"refclassid = 'pg_class'::regclass AND refobjid = {self.oid} "
                f"AND refobjsubid = (SELECT attnum FROM {self._columns} AND attname = {name}) "
                # A column that holds the view's whole rows has this one as a field.
                f"OR classid = 'pg_class'::regclass AND {is_its_type}"
            )
        # A view depends on another through its rule _RETURN.
        rows = self.writer.ask(
            "SELECT DISTINCT CASE WHEN r.oid IS NULL THEN pg_describe_object(classid, objid, "
            "objsubid) ELSE pg_describe_object('pg_class'::regclass, ev_class, 0) END "
            "FROM pg_depend LEFT JOIN pg_rewrite r ON classid = 'pg_rewrite'::regclass "
            f"AND r.oid = objid AND rulename = '_RETURN' WHERE ({is_needed}) AND deptype <> 'i' "
            f"AND classid <> 'pg_attrdef'::regclass AND ev_class IS DISTINCT FROM {self.oid} "
            "ORDER BY 1"
        )
        return [f"the {title}" for (title,) in rows]

    def _granted(self) -> str:
        """A FROM item with a row for each right to the view or to a column."""
        return (
            f"(SELECT NULL::name AS attname, relacl AS acl FROM pg_class WHERE oid = {self.oid} "
            f"UNION ALL SELECT attname, attacl FROM {self._columns}) AS lists, aclexplode(acl)"
        )

    def unrestorable(self) -> list[str]:
        """What only someone else could give back."""
        rows = self.writer.ask(
            f"SELECT 'the grants made by ' || grantor::regrole FROM {self._granted()} "
            f"WHERE grantor <> (SELECT relowner FROM pg_class WHERE oid = {self.oid}) UNION "
            "SELECT 'its security label' FROM pg_seclabel "
            f"WHERE classoid = 'pg_class'::regclass AND objoid = {self.oid}"
        )
        return [title for (title,) in rows]

    def details(self) -> list[Detail]:
        return [*self._grants(), *self._comments(), *self._type_comments(), *self._defaults()]

    def _grants(self) -> list[Detail]:
        rows = self.writer.ask(
            f"SELECT attname, privilege_type, {_GRANTEE}, is_grantable FROM {self._granted()}"
        )
        found = []
        for column, right, grantee, may_pass_on in rows:
            before, after = f"GRANT {right}", f" ON {self.name} TO {grantee}"
            if column:
                before, after = f"{before} (", f"){after}"
            if may_pass_on:
                after += " WITH GRANT OPTION"
            found.append(Detail("grants", column, before, after))
        return found

    def _comments(self) -> list[Detail]:
        rows = self.writer.ask(
            f"SELECT NULL, obj_description({self.oid}, 'pg_class') UNION ALL "
            f"SELECT attname::text, col_description(attrelid, attnum) FROM {self._columns}"
        )
        found = []
        for column, comment in rows:
            subject = f"COLUMN {self.name}." if column else f"VIEW {self.name}"
            if comment:
                after = f" IS {self.writer.dialect.literal(comment)}"
                found.append(Detail("comments", column, f"COMMENT ON {subject}", after))
        return found

    def _type_comments(self) -> list[Detail]:
        rows = self.writer.ask(
            "SELECT description FROM pg_class JOIN pg_description ON objoid = reltype "
            f"AND classoid = 'pg_type'::regclass WHERE oid = {self.oid}"
        )
        before = f"COMMENT ON TYPE {self.name} IS "
        literal = self.writer.dialect.literal
        return [Detail("comments", None, before, literal(comment)) for (comment,) in rows]

    def _defaults(self) -> list[Detail]:
        rows = self.writer.ask(
            "SELECT attname, pg_get_expr(adbin, adrelid) FROM pg_attrdef JOIN pg_attribute "
            f"ON attrelid = adrelid AND attnum = adnum WHERE adrelid = {self.oid}"
        )
        before = f"ALTER VIEW {self.name} ALTER COLUMN "
        return [Detail("defaults", column, before, f" SET DEFAULT {sql}") for column, sql in rows]

    def clearing(self) -> list[str]:
        """The statements that leave a new view of this name with the old owner, and no more rights.

        Default privileges would otherwise open it to roles from which they had been revoked.
        """
        rows = self.writer.ask(
            f"SELECT {_GRANTEE} FROM pg_default_acl, aclexplode(defaclacl) "
            "WHERE defaclobjtype = 'r' AND pg_get_userbyid(defaclrole) = current_user "
            f"AND defaclnamespace IN (0, {self.schema_oid}) AND grantee <> defaclrole UNION "
            "SELECT relowner::regrole::text FROM pg_class "
            f"WHERE oid = {self.oid} AND relacl IS NOT NULL ORDER BY 1"
        )
        revokes = [f"REVOKE ALL ON {self.name} FROM {grantee}" for (grantee,) in rows]
        return [f"ALTER VIEW {self.name} OWNER TO {self.owner}", *revokes]
